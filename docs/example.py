import pysal_aniso as aniso

counties, _ = aniso.datasets.load_turnout()  # a GeoDataFrame of 3,107 US counties
formula = "pc_turnout ~ pc_college + pc_homeownership + pc_income"
report = aniso.isotropy_report(counties, formula, seed=0)
print(report.finding)
report.save("report.html")
report.model.plot().figure.savefig("turnout.png")
