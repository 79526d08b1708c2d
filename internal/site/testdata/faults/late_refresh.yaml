buses:
  - name: b
    port: /dev/ttyS0
    devices:
      - {name: meter, driver: modbus, slave: 1, timeout: 2s, points: [{name: v, register: 30001}]}
      - name: drive
        driver: modbus
        slave: 2
        points:
          - {name: blind, register: 40001, writable: true, readable: false, refresh: 1s} # warning: one timeout of meter .2s. could make a repeat
          - {name: read, register: 40002, writable: true, refresh: 1s}
          - {name: seldom, register: 40003, writable: true, readable: false, refresh: 5s}
