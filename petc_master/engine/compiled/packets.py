"""Send and receive packets in the kernel. Each inbox is a linked list through one pool."""

from petc_master.engine.base import NOT_EVER
from petc_master.engine.compiled.fmus import fail
from petc_master.engine.compiled.frames import free, post, queue_frame
from petc_master.engine.compiled.jit import inlined
from petc_master.engine.compiled.machine import NONE, Fault, Network, Record
from petc_master.network.channels import LOST
from petc_master.network.payload import as_received
from petc_master.ticks import NEVER

inlined(as_received)


@inlined
def transmit(net: Network, sender: int, now: int) -> bool:
    state: Record = net.state[0]
    agent: Record = net.agents[sender]
    is_on_medium, cargo = len(net.medium.stations) > 0, NONE
    agent.sent_at = now
    for k in range(agent.output_count):
        rounding: Record = net.roundings[agent.first_output + k]
        sent = as_received(rounding, net.memory[agent.first_y + k])
        net.memory[agent.first_y + agent.output_count + k] = sent
    if not agent.hears_itself:
        _copy_outputs(net, agent, net.held, agent.first_slot)
        agent.has_news = True
    for index in range(agent.first_route, agent.first_route + agent.route_count):
        route: Record = net.routes[index]
        if route.cursor == route.drawn:
            return fail(net.state, Fault.RAN_OUT, route.link, 0, now)
        delay = net.delays[index, route.cursor]
        route.cursor += 1
        state.needs_service |= route.cursor == route.drawn
        if now == state.start and state.starts_exact:
            _copy_outputs(net, agent, net.held, route.slot)
        for k in range(route.first_outage, route.first_outage + route.outage_count):
            if net.outages[k, 0] <= now < net.outages[k, 1]:
                delay = LOST
        departure = net.departures[state.departed]
        departure[0], departure[1] = route.link, now
        departure[2] = NOT_EVER if delay == LOST else now + delay
        if delay != LOST:
            packet = _pack(net, agent, route, delay if is_on_medium else now + delay)
            if is_on_medium:
                net.packets[packet]["next"], cargo = cargo, packet
            else:
                post(net, packet)
        state.departed += 1
        state.packets += 1
    if is_on_medium:
        queue_frame(net, sender, now, cargo)
    # At any one instant, every link may send.
    room = min(state.free_count, len(net.departures) - state.departed)
    state.needs_service |= room < len(net.routes)
    return True


@inlined
def receive(net: Network, agent: Record, now: int) -> None:
    state: Record = net.state[0]
    packet: Record
    slot: Record
    index = agent.inbox
    while index != NONE:
        packet = net.packets[index]
        slot = net.slots[packet.slot]
        # An older packet never replaces a newer one.
        if packet.arrival <= now and packet.number > slot.newest:
            slot.newest = packet.number
            for k in range(net.held.shape[1]):
                net.held[packet.slot, k] = net.payloads[index, k]
            agent.has_news = True
        index = packet.next
    index, agent.inbox, agent.next_arrival = agent.inbox, NONE, NEVER
    while index != NONE:
        packet = net.packets[index]
        following = packet.next
        if packet.arrival > now:
            packet.next, agent.inbox = agent.inbox, index
            agent.next_arrival = min(agent.next_arrival, packet.arrival)
        else:
            slot = net.slots[packet.slot]
            net.deliveries[state.delivered, 0] = packet.number
            net.deliveries[state.delivered, 1] = now if slot.newest == packet.number else NOT_EVER
            state.delivered += 1
            free(net, index)
        index = following


@inlined
def _pack(net: Network, sender: Record, route: Record, arrival: int) -> int:
    state: Record = net.state[0]
    index: int = state.free_packet
    packet: Record = net.packets[index]
    state.free_packet = packet.next
    state.free_count -= 1
    packet.arrival, packet.number, packet.slot = arrival, state.packets, route.slot
    packet.receiver = route.receiver
    _copy_outputs(net, sender, net.payloads, index)
    return index


@inlined
def _copy_outputs(net: Network, agent: Record, table: Record, row: int) -> None:
    for k in range(agent.output_count):
        column = net.held_columns[agent.first_output + k]
        if column != NONE:
            table[row, column] = net.memory[agent.first_y + agent.output_count + k]
