"""Run by pvfit's own Python: print its best time for one file, and the Rs that it found."""

import sys
import timeit

import numpy as np
from pvfit.measurement.iv.types import IVCurve
from pvfit.modeling.dc.single_diode.equation.simple.inference_iv_curve import fit


def read_and_fit():
    voltage_v, current_a = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1).T
    return fit(
        iv_curve=IVCurve(V_V=voltage_v, I_A=current_a),
        model_parameters_unfittable={"N_s": 60, "T_degC": 25.0},
    )


print(
    min(timeit.repeat(read_and_fit, number=1, repeat=7)),
    read_and_fit()["model_parameters"]["R_s_Ohm"],
)
