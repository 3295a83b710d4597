"""Fluids, against handbook values."""

from pytest import approx
from scp.ethylene_glycol import EthyleneGlycol

from daq.models.fluids import Fluid, water_with_glycol


def test_water_and_glycol_carry_their_handbook_heat():
    # 1 L/s warmed by 10 K about 40 °C. Water: 992.2 kg/m³, 4179 J/(kg K). 40 % propylene glycol: 1020, 3770.
    assert water_with_glycol().power(60, 35, 45, 40) == approx(41464, rel=0.001)
    assert water_with_glycol("propylene", 0.4).power(60, 35, 45, 40) == approx(38454, rel=0.01)


FLUID = Fluid(density=((0, 1100), (100, 1000)), heat_capacity=((0, 3000), (100, 4000)))


def test_density_is_taken_at_the_meter_and_heat_capacity_at_the_mean():
    assert FLUID.power(60, inlet=20, outlet=60, at_meter=20) == approx(1.080 * 3400 * 40)
    assert FLUID.power(60, inlet=20, outlet=60, at_meter=60) == approx(1.040 * 3400 * 40)


def test_a_table_holds_its_end_values():
    assert FLUID.power(60, inlet=130, outlet=120, at_meter=130) == approx(1.000 * 4000 * -10)


def test_ethylene_glycol_is_the_librarys():
    theirs = EthyleneGlycol(0.3)
    power = theirs.density(40) * theirs.specific_heat(40) / 100
    assert water_with_glycol("ethylene", 0.3).power(60, 35, 45, 40) == approx(power, rel=1e-4)
