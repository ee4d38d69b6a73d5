"""The site's cleaning plan; docs/planning.md gives the method.

    courses   how each deposit will grow, in this cycle and in those that follow
    trains    what a deposit costs in heat, alone or in series
    slots     when a cleaning may begin, and what may not be out together
    problem   the cost and the risk of every run from one cleaning to the next, and the rivals
    solver    the best choice of runs, by HiGHS
    plan      `make_plan`, and the Plan that it gives

Only `solver` needs highspy, and it is imported when a plan is made.
"""
