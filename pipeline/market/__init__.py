"""Who ships how. docs/model.md has the equations, and ties each symbol to its name here.

`instance/` is the input: tables of terminals, miles and lanes, read, checked and numbered.
`choice/`   is the model: how shippers divide their freight between trucks and rail routes.
`scoring/`  asks the model what each of thousands of sites would carry, by a quick estimate.
"""
