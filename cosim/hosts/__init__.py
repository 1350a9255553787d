"""Workers on other machines: how they are started, how they join, and what travels to them."""
