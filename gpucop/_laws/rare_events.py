"""When ties leave too few informative rows for any limit law.

Both limits count the rows that are expected to leave the commonest value of all the variables at
once. docs/independence.md has the evidence for them.
"""

# Below this no limit law holds.
RARE_EVENTS = 10
# From this on, method="auto" trusts one.
COMMON_EVENTS = 100
