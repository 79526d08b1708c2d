buses:
  - name: b
    port: /dev/ttyS0
    devices:
      - {name: m, driver: modbus, slave: 1, points: [{name: a, register: 40001}, {name: x, expr: a * 1.5}]}
      - {name: m, driver: modbus, slave: 2, points: [{name: v, register: 40001}, {name: y, expr: v * 1.5}]} # error: also named
