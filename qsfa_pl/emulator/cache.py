from qsfa_pl.emulator.evaluation import T, forget, remembered

__all__ = ["T", "forget", "remembered"]
