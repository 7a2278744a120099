"""Time series: `TemporalQSFA` and `SlowMonitor`. Import them from `qsfa_pl`."""
