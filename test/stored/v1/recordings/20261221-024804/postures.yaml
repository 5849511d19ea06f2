version: 1
postures:
- name: '1'
  target: left_marker
  positions: {left_arm_1: 1.82, left_arm_2: 0.67, left_arm_3: 0.8, left_arm_4: 0.59, left_arm_5: 2.11, left_arm_6: -0.62,
    left_arm_7: -2.67}
  views:
  - {head_pan: 1.1028, head_tilt: -0.5128}
  - {head_pan: 0.4089, head_tilt: -0.2452}
- name: '2'
  target: left_marker
  positions: {left_arm_1: 1.155, left_arm_2: 0.9750000000000001, left_arm_3: 0.76, left_arm_4: 0.9550000000000001,
    left_arm_5: 1.79, left_arm_6: -0.445, left_arm_7: -2.365}
  views:
  - {head_pan: 0.8912, head_tilt: 0.3642}
  - {head_pan: 1.2484, head_tilt: -0.1404}
- name: '3'
  target: left_marker
  positions: {left_arm_1: 0.49, left_arm_2: 1.28, left_arm_3: 0.72, left_arm_4: 1.32, left_arm_5: 1.47, left_arm_6: -0.27,
    left_arm_7: -2.06}
  views:
  - {head_pan: 0.5055, head_tilt: 0.1617}
  - {head_pan: 0.8102, head_tilt: 0.6522}
