import pysal_aniso as aniso

counties, w = aniso.datasets.load_turnout()  # a GeoDataFrame and a libpysal Graph
dw = aniso.FourierWeights(w, counties, harmonics=["cos2", "sin2"])
formula = "pc_turnout ~ pc_college + pc_homeownership + pc_income"
model = aniso.ML_Error.from_formula(formula, counties, dw, islands="drop")

print(model.summary)
print(model.isotropy_test())
model.plot().figure.savefig("turnout.png")
