"""Add up the weights of each lane's routes, and divide its containers among them, quickly.

`routes.py` is the interface. It uses `factored.py` where a route's weight is a product over its
legs, and `enumerated.py` otherwise. `weights.py` has the arithmetic that the compiled loops share.
"""
