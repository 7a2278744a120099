from qsfa_pl.series.inputs import Frames

Series = Frames
