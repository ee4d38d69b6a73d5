"""Operating advice: other flows and fan settings, tried on the exchanger as it now stands.

model, search    shared by `foulwatch advise` and the live advice
flows            the ranges that `advise` takes on its command line
settings         what the site file lets the operator move, and what each setting gives
fouling          how the rate of fouling has followed the flows
live             when to advise, when to keep the last advice, and when to withhold it
"""
