# A street for `bsctl trace`. It runs along x; y crosses it and z points up. Lengths are metres.
version: 1
carrier_hz: 28e9
channels: 4200
seed: 1
reflections: 3          # the most that one path may have
dynamic_range_db: 30    # paths this far below a channel's strongest are dropped

array_m: [0, 0, 5.5]    # on a lamp post, facing +y
coverage_m: 45          # cars within this distance along the street carry a receiver
antenna_m: 0.1          # above the roof

length_m: 160
facades_y_m: [-3, 15]   # where the concrete buildings on the two sides begin
buildings: {length_m: [18, 40], height_m: [12, 30], gap_m: [0, 6]}   # each drawn from its range

lanes_y_m: [4.25, 7.75]
lane_wander_m: 0.4      # vehicles stray this far from the middle of their lane
mean_gap_m: 9           # from bumper to bumper
truck_share: 0.25
car_m: [4.6, 1.8, 1.5]  # length, width, height
truck_m: [11, 2.5, 4]
