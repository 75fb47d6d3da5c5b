"""How shippers divide their freight between trucks and rail routes: a nested logit.

A *lane* is the freight from one place to another. A *route* takes it by rail, in three *legs*:
drayage by truck to a hub, a train to another hub, and drayage from there.

    instance -> calibrate() -> Calibration -> TransportModel.assign(sites) -> Assignment -> Impact

Read the files in this order:

utility.py       what each leg costs. A new term of utility starts here
priced.py        those costs for one instance, and the legs that a set of hubs offers
hubs.py          what a hub is. `hub_builder.py` forms them, from `roster.py` and `carriers.py`
route_choice.py  the lower level of the logit: the weight of each hub, leg and route
assignment.py    the upper level, truck or rail, and the freight that results
trains.py        the trains that the freight on a leg earns
equilibrium.py   repeats those three until trains, shadow prices and freight agree
calibration.py   fits today's shares and lifts, with `constants.py` and `mode_share.py`
model.py         holds a calibration, and assigns any plan from it
impact.py        what a plan changes. `fingerprint.py` lets such results be kept between runs
sums/            the fast arithmetic of turning costs into weights, and of adding up routes
"""
