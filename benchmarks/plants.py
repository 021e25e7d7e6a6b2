"""Engineering models in Pyomo, in SI units and with no scaling by hand. All are minimised."""

import numpy as np
import pyomo.environ as pyo
from numpy.random import Generator


def _network(random: Generator, nodes: int) -> list[tuple[int, int, float]]:
    """Each node joins the nearest earlier one, and every third the two nearest. Lengths are shares of the region."""
    places, links = random.random((nodes, 2)), []
    for node in range(1, nodes):
        distances = np.linalg.norm(places[:node] - places[node], axis=1)
        links += [(int(near), node, float(distances[near])) for near in distances.argsort()[: 1 + (node % 3 == 0)]]
    return links


def gas_network(random: Generator, size: float, load: float = 1.0) -> pyo.ConcreteModel:
    """Gas bought and compressed at the supplies, with Weymouth's loss of pressure. In Pa and kg/s."""
    nodes = max(12, round(900 * size))
    pipes, supplies = _network(random, nodes), range(0, nodes, 12)
    demands = load * random.uniform(0.5, 4, nodes)
    model = pyo.ConcreteModel()
    pressure = model.pressure = pyo.Var(range(nodes), bounds=(4e6, 7e6), initialize=6e6)
    flow = model.flow = pyo.Var(range(len(pipes)), initialize=1)
    bought = model.bought = pyo.Var(supplies, bounds=(0, 400), initialize=25)
    model.rows, inflows = pyo.ConstraintList(), [bought[node] if node in supplies else 0 for node in range(nodes)]
    for pipe, (start, end, length) in enumerate(pipes):
        friction = 2e11 * (length + 0.01) * flow[pipe] * pyo.sqrt(flow[pipe] ** 2 + 0.01)
        model.rows.add(pressure[start] ** 2 - pressure[end] ** 2 == friction)
        inflows[start], inflows[end] = inflows[start] - flow[pipe], inflows[end] + flow[pipe]
    for inflow, demand in zip(inflows, demands, strict=True):
        model.rows.add(inflow == demand)
    prices = (random.uniform(0.2, 0.3) + 0.2 * ((pressure[node] / 3e6) ** 0.23 - 1) for node in supplies)
    model.cost = pyo.Objective(expr=sum(price * bought[node] for price, node in zip(prices, supplies, strict=True)))
    return model


def overloaded_gas_network(random: Generator, size: float) -> pyo.ConcreteModel:
    """The supplies would suffice, but the pipes do not."""
    return gas_network(random, size / 3, load=8.0)


def feeder(random: Generator, size: float, load: float = 1.0) -> pyo.ConcreteModel:
    """A meshed 20 kV network with small generators, in rectangular voltages. In V, W and var."""
    nodes = max(10, round(600 * size))
    lines, sources = _network(random, nodes), range(0, nodes, 5)
    demands = load * random.uniform(1e5, 6e5, nodes)
    model = pyo.ConcreteModel()
    e, f = model.e, model.f = pyo.Var(range(nodes), initialize=2e4), pyo.Var(range(nodes), initialize=0)
    power = model.power = pyo.Var(sources, bounds=(0, 2e7), initialize=2e6)
    reactive = model.reactive = pyo.Var(sources, bounds=(-3e6, 3e6), initialize=0)
    f[0].fix(0)
    model.rows, real, imaginary = pyo.ConstraintList(), [0] * nodes, [0] * nodes
    for start, end, length in lines:
        admittance = 1 / ((0.5 + 30 * length) * (0.6 + 1j))
        for i, j in ((start, end), (end, start)):
            real[i] += admittance.real * (e[i] - e[j]) - admittance.imag * (f[i] - f[j])
            imaginary[i] += admittance.imag * (e[i] - e[j]) + admittance.real * (f[i] - f[j])
    for i in range(nodes):
        made = (power[i], reactive[i]) if i in sources else (0, 0)
        model.rows.add(e[i] * real[i] + f[i] * imaginary[i] == made[0] - demands[i])
        model.rows.add(f[i] * real[i] - e[i] * imaginary[i] == made[1] - 0.3 * demands[i])
        model.rows.add((1.9e4**2, e[i] ** 2 + f[i] ** 2, 2.1e4**2))
    costs = (random.uniform(3e-5, 6e-5) * p + random.uniform(1e-12, 5e-12) * p**2 for p in power.values())
    model.cost = pyo.Objective(expr=sum(costs))
    return model


def overloaded_feeder(random: Generator, size: float) -> pyo.ConcreteModel:
    """The generators would suffice, but the voltages cannot be kept."""
    return feeder(random, size / 3, load=7.0)


def reactor(random: Generator, size: float) -> pyo.ConcreteModel:
    """A cooled stirred tank, moved to its unstable steady state by backward Euler steps. In mol/m^3, K and s."""
    steps = range(max(20, round(1500 * size)))
    model, seconds = pyo.ConcreteModel(), 300 / len(steps)
    amount = model.amount = pyo.Var(steps, bounds=(0, None), initialize=800)
    heat = model.temperature = pyo.Var(steps, bounds=(280, 360), initialize=330)
    coolant = model.coolant = pyo.Var(steps, bounds=(270, 320), initialize=300)
    model.rows, before = pyo.ConstraintList(), (random.uniform(820, 900), random.uniform(320, 328))
    for t in steps:
        rate = 1.2e9 * pyo.exp(-8750 / heat[t]) * amount[t]
        model.rows.add((amount[t] - before[0]) / seconds == (1000 - amount[t]) / 60 - rate)
        warming = (350 - heat[t]) / 60 + 0.209 * rate + 0.0349 * (coolant[t] - heat[t])
        model.rows.add((heat[t] - before[1]) / seconds == warming)
        before = amount[t], heat[t]
    misses = ((amount[t] - 500) ** 2 + 10 * (heat[t] - 350) ** 2 + 5 * (coolant[t] - 300) ** 2 for t in steps)
    model.cost = pyo.Objective(expr=seconds * sum(misses))
    return model


def rocket(random: Generator, size: float) -> pyo.ConcreteModel:
    """Goddard's highest ascent, with a free final time, by the trapezoidal rule. In m, s, kg and N."""
    count = max(20, round(400 * size))
    model, times, drag = pyo.ConcreteModel(), range(count + 1), random.uniform(0.15, 0.25)
    height = model.height = pyo.Var(times, bounds=(0, None), initialize=lambda _, t: 3e4 * t / count)
    speed = model.speed = pyo.Var(times, bounds=(0, None), initialize=300)
    mass = model.mass = pyo.Var(times, bounds=(600, 1000), initialize=lambda _, t: 1000 - 400 * t / count)
    thrust = model.thrust = pyo.Var(times, bounds=(0, 3.5e4), initialize=1e4)
    model.duration, model.rows = pyo.Var(bounds=(10, 500), initialize=100), pyo.ConstraintList()
    for state, first in ((height, 0), (speed, 0), (mass, 1000)):
        state[0].fix(first)
    forces = [thrust[t] - drag * speed[t] ** 2 * pyo.exp(-height[t] / 8500) for t in times]
    slopes = [(speed[t], forces[t] / mass[t] - 9.81, -thrust[t] / 2400) for t in times]
    for t in range(count):
        for state, now, later in zip((height, speed, mass), slopes[t], slopes[t + 1], strict=True):
            model.rows.add(state[t + 1] == state[t] + model.duration / (2 * count) * (now + later))
    model.cost = pyo.Objective(expr=-height[count])
    return model


def hot_plate(random: Generator, size: float) -> pyo.ConcreteModel:
    """A radiating plate, kept near a profile by a heater under each third cell. In K and W/m^2."""
    side = max(6, round(45 * size**0.5))
    model, cells = pyo.ConcreteModel(), [(i, j) for i in range(side) for j in range(side)]
    heaters, conduction = [(i, j) for i, j in cells if i % 3 == j % 3 == 1], 0.5 * side**2
    heat = model.temperature = pyo.Var(cells, bounds=(None, 905), initialize=800)
    power = model.power = pyo.Var(heaters, bounds=(0, 3e5), initialize=1e5)
    model.rows, waves = pyo.ConstraintList(), random.uniform(2, 6, 2) / side
    for i, j in cells:
        beside = [cell for cell in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)) if cell in heat]
        gain = conduction * sum(heat[cell] - heat[i, j] for cell in beside) + (
            power[i, j] if i % 3 == j % 3 == 1 else 0
        )
        model.rows.add(gain == 0.8 * 5.67e-8 * (heat[i, j] ** 4 - 300.0**4))
    misses = ((heat[i, j] - 850 - 60 * np.sin(waves[0] * i) * np.cos(waves[1] * j)) ** 2 for i, j in cells)
    model.cost = pyo.Objective(expr=sum(misses) + 1e-3 * sum(power.values()))
    return model


def hydro_cascade(random: Generator, size: float) -> pyo.ConcreteModel:
    """Six reservoirs on one river, whose output falls with their heads, sold by the hour. In m^3 and m^3/s."""
    dams, hours = range(6), range(max(12, round(240 * size)))
    capacities, inflows = random.uniform(5e6, 5e7, 6), random.uniform(10, 40, 6)
    prices = 50 + 20 * np.sin(np.arange(len(hours)) * np.pi / 12) + random.normal(0, 4, len(hours))
    model = pyo.ConcreteModel()
    volume = model.volume = pyo.Var(dams, hours, bounds=lambda _, d, t: (0.2 * capacities[d], capacities[d]))
    flow = model.flow = pyo.Var(dams, hours, bounds=lambda _, d, t: (0, 60.0 * (d + 1)))
    spill, model.rows, revenue = pyo.Var(dams, hours, bounds=(0, None)), pyo.ConstraintList(), 0
    model.spill = spill
    for d in dams:
        for t in hours:
            net = inflows[d] + (flow[d - 1, t] + spill[d - 1, t] if d else 0) - flow[d, t] - spill[d, t]
            model.rows.add(volume[d, t] == (volume[d, t - 1] if t else 0.7 * capacities[d]) + 3600 * net)
            head = 40 + 30 * pyo.sqrt(volume[d, t] / capacities[d]) - 0.02 * flow[d, t]
            revenue += prices[t] * 9.81e-3 * 0.9 * head * flow[d, t]
        model.rows.add(volume[d, hours[-1]] >= 0.7 * capacities[d])
    model.cost = pyo.Objective(expr=-revenue)
    return model
