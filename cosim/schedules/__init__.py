"""How test rigs are shared among joints: what each schedule costs, and the passes of `relax`."""
