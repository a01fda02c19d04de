"""Every adaptation method on the shifts between our own stores."""
