mqtt: {url: "tcp://127.0.0.1:1883"}
buses:
  - name: b
    port: /dev/ttyS0
    devices:
      - name: safe
        driver: modbus
        slave: 1
        points:
          - {name: word, register: 40001, writable: true, failsafe: 0}
          - {name: agrees, register: 40001, bit: 1, writable: true, failsafe: OFF}
          - {name: run, register: 40001, bit: 0, writable: true, failsafe: ON} # error: that of safe/word give the same bit different values
      - name: carried
        driver: modbus
        slave: 2
        blocks: [{table: holding, address: 10, count: 2, write: true}]
        points:
          - {name: amount, register: 40011, writable: true} # error: register of the trigger carried/dose
          - {name: dose, register: 40012, type: trigger, value: 1}
          - {name: reset, register: 40001, type: trigger, value: 0x80}
          - {name: whole, register: 40001, writable: true}
          - {name: run, register: 40001, bit: 0, writable: true} # error: register of the trigger carried/reset
          - {name: start, register: 40002, bit: 0, writable: true, after: {apply: ON}} # error: value a second time
          - {name: apply, register: 40002, bit: 1, writable: true}
      - name: past
        driver: modbus
        slave: 3
        points:
          - {name: dose, register: 40001, bit: 0, writable: true, pulse: 1s}
          - {name: longer, register: 40001, bit: 0, writable: true, pulse: 5s}
          - {name: word, register: 40001, writable: true, on_connect: 1} # error: on_connect would switch on the bit of past/dose
          - {name: run, register: 00001, writable: true, allow: not dose}
          - {name: alias, register: 00001, writable: true}
          - {name: speed, register: 40002, writable: true, before: {alias: ON}} # error: bits of past/run without its allow
      - name: circle
        driver: modbus
        slave: 4
        points:
          - {name: a, register: 40001, writable: true, failsafe: 0, after: {b2: 1}} # error: circle/b undo each other
          - {name: b, register: 40002, writable: true, failsafe: 0, after: {a2: 1}} # error: circle/a undo each other
          - {name: a2, register: 40001, writable: true}
          - {name: b2, register: 40002, writable: true}
