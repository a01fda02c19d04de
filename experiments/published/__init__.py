"""The named models at a clinic that none of them trained on, and what adapting does to one."""
