import bayesmort as bm

MEMBERS = {"all": bm.classical.LeeCarter(), "recent": bm.classical.LeeCarter(window=15)}
RECIPES = {"ensemble": lambda data: (bm.Ensemble(members=MEMBERS), data, {})}
