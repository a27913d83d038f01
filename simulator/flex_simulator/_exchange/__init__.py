"""The one exchange under scenarios, the pytest plugin and the control API.

`Market` is what it lists, `Course` moves it through time, and `Exchange` has the verbs that work it by hand.
"""
