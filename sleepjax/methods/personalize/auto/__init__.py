"""``auto``, our own test-time adaptation. ``docs/auto.md`` describes it."""

from sleepjax.methods.personalize.auto.method import Auto

__all__ = ["Auto"]
