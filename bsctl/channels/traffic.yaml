# A street with moving traffic, for `bsctl trace`. It runs along x; y crosses it and z points up.
# Lengths are metres.
version: 1
carrier_hz: 28e9
channels: 4200
seed: 2
reflections: 3          # the most that one path may have
rays: 60000             # shot at each step; fewer are quicker, and may miss a weak echo
dynamic_range_db: 30    # paths this far below a channel's strongest are dropped
only_ahead: true        # so are those that leave behind the array

array_m: [0, 0, 4.8]    # on a low lamp post, facing +y
coverage_m: 40          # receivers within this distance along the street are traced
antenna_m: 0.1          # above the roof

length_m: 150
facades_y_m: [-4, 21]   # where the concrete buildings on the two sides begin
buildings: {length_m: [12, 35], height_m: [9, 24], gap_m: [0, 8]}   # each drawn from its range

lanes_y_m: [5, 8.5, 14.5]
lane_wander_m: 0.4      # vehicles stray this far from the middle of their lane
mean_gap_m: 22          # from bumper to bumper
truck_share: 0.22
car_m: [4.4, 1.8, 1.45] # length, width, height
truck_m: [12, 2.5, 3.8]

motion:
  step_s: 0.04                    # from one channel of a car to its next
  speeds_m_per_s: [8, 17, -13]    # the mean of each lane, towards +x
  swing: 0.3                      # a lane's speed rises and falls by this share of its mean,
  swing_s: 23                     # once in this time
  receiver_share: 0.8             # of the cars
