"""Puts back what a download holds beside its nights: diary, settings, alarms, rings and raw samples."""
