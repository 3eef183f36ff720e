"""The slots of a flow's machine."""

from flowopt.solvers.slots import slot

T_END, RTOL, ATOL, STEP, FIRST_STEP = map(slot, ["t_end", "rtol", "atol", "h", "first_h"])
TAKEN, TRIED, ORIGIN, PATIENCE = map(slot, ["taken", "tried", "origin", "patience"])
AT_LIMIT, STIFF, LEVEL, SHORTENED = map(slot, ["at_limit", "stiff", "level", "shortened"])
MAX_STEP, ALARMS = slot("max_h"), slot("alarms")
