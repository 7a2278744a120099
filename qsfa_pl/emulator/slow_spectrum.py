from qsfa_pl.emulator.nested import all_directions

__all__ = ["all_directions"]
