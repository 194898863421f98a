# Two flexContainers to start from. List this file, or its folder, under `specializations` in the settings.

- name: site:lock # the root in a payload: {"site:lock": {...}}
  definition: org.example.lock # its cnd, which rules match with spty and chty
  attributes:
    locked: { type: boolean, required: true }
    door: { type: text, values: [open, closed, jammed] }
    serial: { type: text, writeOnce: true }
    opened: timestamp

- name: site:boiler
  definition: org.example.boiler
  attributes:
    target: { type: number, min: 5, max: 85, required: true }
    flow: number
    burning: boolean
    faults: { type: integer, list: true }
