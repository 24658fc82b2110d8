import pysal_aniso as aniso

counties, w = aniso.datasets.load_turnout()  # a GeoDataFrame and a libpysal Graph
formula = "pc_turnout ~ pc_college + pc_homeownership + pc_income"
print(aniso.isotropy_verdict(counties, formula).finding)

dw = aniso.FourierWeights(w, counties, harmonics=["cos2", "sin2"])  # terms for an axis
model = aniso.ML_Error.from_formula(formula, counties, dw, islands="drop")
model.plot().figure.savefig("turnout.png")
