recordings:
  files: "*.mat"
  patterns:
    file: '(?P<subject>(?P<diagnosis>CTRL|PD|MSA|PSP)\w+)_\d'
  # The files state neither the side nor the unit. Only rad/s gives a finger's speeds.
  constants: {task: finger_tapping, side: right, gyro_unit: rad/s}
