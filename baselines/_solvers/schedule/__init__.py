"""Schedules over time, for fairness and for packets with deadlines.

A *band* is one subchannel in one round. With a weight w on each user's bits and a price η on each
power cap, the bands are separate problems of weighted sum rate. Their best powers at many such
prices are the *columns*. The prices that bound the episode best are sought among those, and a
schedule picks one column for each band. Users are numbered cell · F + user, and there are U.
"""
