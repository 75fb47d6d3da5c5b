"""What each of many sites would carry, were it the only new one.

`scan.py` scores the sites: by a full assignment where they are few, and otherwise by the quick
estimate of `estimate.py`, which works on the merged lanes of `zones.py`.
"""
