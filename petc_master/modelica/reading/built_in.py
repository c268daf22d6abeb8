"""The names that need no source: the language's own, and a small part of the standard library."""

import math
from collections.abc import Iterable
from pathlib import Path

from petc_master.modelica.reading import syntax
from petc_master.modelica.reading.syntax import Definition, Literal, Modification
from petc_master.modelica.refusal import Place
from petc_master.modelica.units import CONVERTED

PLACE = Place(Path("Modelica"), 0, is_standard=True)
STATE_SELECT = ("never", "avoid", "default", "prefer", "always")
TYPES = {
    **{
        name: Definition(name, "primitive", PLACE)
        for name in ("Real", "Integer", "Boolean", "String", "ExternalObject")
    },
    **{
        name: Definition(name, "enumeration", PLACE, literals=literals)
        for name, literals in (
            ("StateSelect", STATE_SELECT),
            ("AssertionLevel", ("warning", "error")),
        )
    },
}

_TYPES_BY_UNIT = {
    "1": "Efficiency MassFraction MoleFraction PerUnit DimensionlessRatio CoefficientOfFriction "
    "Emissivity Strain ReynoldsNumber VolumeFraction PowerFactor QualityFactor PoissonNumber "
    "RatioOfSpecificHeatCapacities IsentropicExponent RelativePermittivity RelativePermeability "
    "MachNumber NusseltNumber PrandtlNumber",
    "rad": "Angle PhaseDifference",
    "m": "Length PathLength Position Distance Breadth Height Thickness Radius Diameter",
    "m2": "Area CrossSection",
    "m3": "Volume",
    "s": "Time Duration Period",
    "rad/s": "AngularVelocity AngularFrequency",
    "rad/s2": "AngularAcceleration",
    "m/s": "Velocity VelocityOfSound",
    "m/s2": "Acceleration",
    "m/s3": "Jerk",
    "Hz": "Frequency",
    "s-1": "DampingCoefficient Damping",
    "kg": "Mass",
    "kg/m3": "Density MassConcentration",
    "kg/m": "LinearDensity",
    "m3/kg": "SpecificVolume",
    "kg.m/s": "Momentum",
    "N.s": "Impulse",
    "kg.m2/s": "AngularMomentum",
    "kg.m2": "MomentOfInertia Inertia",
    "N": "Force Weight",
    "N/m": "TranslationalSpringConstant SurfaceTension",
    "N.s/m": "TranslationalDampingConstant",
    "N.m": "Torque MomentOfForce",
    "N.m/A": "ElectricalTorqueConstant",
    "N.m/rad": "RotationalSpringConstant",
    "N.m.s/rad": "RotationalDampingConstant",
    "Pa": "Pressure AbsolutePressure PressureDifference Stress BulkModulus ModulusOfElasticity "
    "ShearModulus ShearStress NormalStress StaticPressure PartialPressure",
    "Pa.s": "DynamicViscosity",
    "m2/s": "KinematicViscosity DiffusionCoefficient ThermalDiffusivity",
    "J": "Work Energy PotentialEnergy KineticEnergy Heat InternalEnergy Enthalpy",
    "W": "Power ActivePower HeatFlowRate EnergyFlowRate EnthalpyFlowRate",
    "kg/s": "MassFlowRate",
    "m3/s": "VolumeFlowRate",
    "K": "ThermodynamicTemperature Temperature TemperatureDifference",
    "K/s": "TemperatureSlope",
    "1/K": "LinearTemperatureCoefficient LinearExpansionCoefficient CubicExpansionCoefficient",
    "W/m2": "HeatFlux Irradiance DensityOfHeatFlowRate",
    "W/(m.K)": "ThermalConductivity",
    "W/(m2.K)": "CoefficientOfHeatTransfer SurfaceCoefficientOfHeatTransfer",
    "K/W": "ThermalResistance",
    "W/K": "ThermalConductance",
    "J/K": "HeatCapacity Entropy",
    "J/(kg.K)": "SpecificHeatCapacity SpecificEntropy SpecificHeatCapacityAtConstantPressure "
    "SpecificHeatCapacityAtConstantVolume",
    "J/kg": "SpecificEnergy SpecificEnthalpy SpecificInternalEnergy",
    "A": "ElectricCurrent Current MagnetomotiveForce MagneticPotentialDifference",
    "C": "ElectricCharge Charge",
    "V": "ElectricPotential Voltage PotentialDifference ElectromotiveForce",
    "F": "Capacitance",
    "H": "Inductance SelfInductance MutualInductance Permeance",
    "Ohm": "Resistance Impedance Reactance",
    "Ohm.m": "Resistivity",
    "S": "Conductance Admittance Susceptance",
    "Wb": "MagneticFlux",
    "T": "MagneticFluxDensity",
    "V.A": "ApparentPower",
    "var": "ReactivePower",
    "mol": "AmountOfSubstance",
    "kg/mol": "MolarMass",
    "mol/m3": "Concentration MolarDensity MolarConcentration",
    "mol/s": "MolarFlowRate",
    "J/mol": "MolarEnergy MolarEnthalpy MolarInternalEnergy ChemicalPotential",
    "J/(mol.K)": "MolarHeatCapacity MolarEntropy",
    "m3/mol": "MolarVolume",
    "rad/s3": "AngularJerk",
    "N.m.s": "AngularImpulse",
    "kg/m2": "SurfaceDensity",
    "m4": "SecondMomentOfArea SecondPolarMomentOfArea",
    "Pa/s": "PressureSlope",
    "1/Pa": "Compressibility",
    "J/m3": "EnergyDensity",
    "m2.K/W": "ThermalInsulance",
    "A/s": "CurrentSlope",
    "V/s": "VoltageSlope",
    "A/m2": "CurrentDensity",
    "V/m": "ElectricFieldStrength",
    "A/m": "MagneticFieldStrength",
    "F/m": "Permittivity",
    "V.s/(A.m)": "Permeability",
    "S/m": "Conductivity",
    "H-1": "Reluctance",
    "N/A": "ElectricalForceConstant",
    "lx": "Illuminance",
}
_OTHER_TYPES = {
    "Angle_deg": "deg",
    "AngularVelocity_rpm": "rev/min",
    "Temperature_degC": "degC",
    "Temperature_degF": "degF",
    "Pressure_bar": "bar",
    "Velocity_kmh": "km/h",
    "Time_minute": "min",
    "Time_hour": "h",
    "Time_day": "d",
    "Volume_litre": "l",
}
_ATTRIBUTES = {
    "ThermodynamicTemperature": {"start": 288.15, "nominal": 300.0},
    "Temperature": {"start": 288.15, "nominal": 300.0},
    "AbsolutePressure": {"nominal": 1e5},
}
_C, _H, _K, _N_A, _Q = 299792458.0, 6.62607015e-34, 1.380649e-23, 6.02214076e23, 1.602176634e-19
_MU_0 = 4 * math.pi * 1.00000000055e-7
_CONSTANTS = {
    "e": math.e,
    "pi": math.pi,
    "D2R": math.pi / 180,
    "R2D": 180 / math.pi,
    "gamma": 0.5772156649015329,
    "eps": 1e-15,  # these three as in version 4.0; later ones take a double's own limits
    "small": 1e-60,
    "inf": 1e60,
    "Integer_inf": 2147483647.0,
    "c": _C,
    "g_n": 9.80665,
    "G": 6.6743e-11,
    "q": _Q,
    "F": _Q * _N_A,
    "h": _H,
    "k": _K,
    "R": _K * _N_A,
    "sigma": 2 * math.pi**5 * _K**4 / (15 * _H**3 * _C**2),
    "N_A": _N_A,
    "mu_0": _MU_0,
    "epsilon_0": 1 / (_MU_0 * _C**2),
    "T_zero": -273.15,
}
_MATH = "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh exp log log10"
_ICONS = (
    "Example Function Record Information Package ExamplesPackage BasesPackage InterfacesPackage "
    "SourcesPackage SensorsPackage UtilitiesPackage TypesPackage FunctionsPackage RecordsPackage"
)


def built_in_library() -> Definition:
    types = [
        _alias(name, "type", "Real", unit=unit, **_ATTRIBUTES.get(name, {}))
        for unit, names in _TYPES_BY_UNIT.items()
        for name in names.split()
    ]
    others = [_alias(name, "type", "Real", unit=unit) for name, unit in _OTHER_TYPES.items()]
    functions = _builtins(f"{way}_{unit}" for unit in CONVERTED for way in ("from", "to"))
    conversions = _package("Conversions", [*functions, _package("NonSIunits", others)])
    vectors = _package("Vectors", _builtins(["norm", "length"]))
    constants = _package("Constants", [])
    constants.declarations = [
        _declare(name, "Integer" if name == "Integer_inf" else "Real", "constant", value)
        for name, value in _CONSTANTS.items()
    ]
    signals = [
        _alias(primitive + causality.title(), "connector", primitive, causality)
        for primitive in ("Real", "Integer", "Boolean")
        for causality in ("input", "output")
    ]
    output = _declare("y", "Modelica.Blocks.Interfaces.RealOutput")
    siso = [_declare("u", "Modelica.Blocks.Interfaces.RealInput"), output]
    blocks = [
        Definition(name, "block", PLACE, prefixes=frozenset(["partial"]), declarations=declarations)
        for name, declarations in (("SO", [output]), ("SISO", siso))
    ]
    return _package(
        "Modelica",
        [
            _package("Units", [_package("SI", types), _package("NonSI", others), conversions]),
            _package("SIunits", [*types, conversions]),  # its name before version 4
            constants,
            _package("Math", [*_builtins(_MATH.split()), vectors]),
            _package("Blocks", [_package("Interfaces", signals + blocks)]),
            _package("Icons", (Definition(name, "class", PLACE) for name in _ICONS.split())),
        ],
    )


def _package(name: str, members: Iterable[Definition]) -> Definition:
    return Definition(name, "package", PLACE, classes={member.name: member for member in members})


def _builtins(names: Iterable[str]) -> list[Definition]:
    return [Definition(name, "builtin", PLACE) for name in names]


def _alias(name: str, kind: str, base: str, *prefixes: str, **given: float | str) -> Definition:
    arguments = (Modification(PLACE, key, Literal(PLACE, value)) for key, value in given.items())
    modification = Modification(PLACE, arguments=tuple(arguments))
    extends = syntax.Extends(
        PLACE, syntax.reference(PLACE, base), modification, frozenset(prefixes)
    )
    annotation = "absoluteValue = false" if name == "TemperatureDifference" else ""
    return Definition(name, kind, PLACE, is_short=True, extends=[extends], annotation=annotation)


def _declare(
    name: str, type_name: str, prefix: str = "", value: float | None = None
) -> syntax.Declaration:
    modification = Modification(PLACE, value=None if value is None else Literal(PLACE, value))
    declared = syntax.reference(PLACE, type_name, is_global=True)
    return syntax.Declaration(PLACE, name, declared, modification, frozenset(prefix.split()))
