# The demo's plant: a heated tank, filled through a valve and emptied by a pump.
id: demo
state_dir: state
log: {level: warn, format: console}
mqtt:
  listen: $MQTT_LISTEN
http:
  listen: $HTTP_LISTEN
  password_file: password
  control: true
buses:
  - name: line1
    port: $PORT
    protocol: rtu
    baud: 19200
    devices:
      - name: tank
        label: Process tank
        driver: cdaq1812
        slave: 1
        interval: 500ms
        points:
          - {name: level, channel: ai1, from: [1, 5], to: [0, 3.2], unit: m, decimals: 2, min: 0, max: 3.2}
          - {name: temperature, channel: ai2, from: [1, 5], to: [0, 100], unit: °C, decimals: 1}
          - {name: inflow, channel: ai3, from: [1, 5], to: [0, 40], unit: m³/h, decimals: 1}
          - {name: volume, label: Contents, expr: level, from: [0, 0.4, 0.8, 3.2], to: [0, 0.5, 1.6, 9.1], unit: m³, decimals: 2, device_class: volume_storage, state_class: measurement}
          - {name: low_supply, label: Low inflow, expr: inflow < 15.8, clear: inflow > 16.5, delay: 2s, alarm: true, states: {0: normal, 1: ALARM}}

      - name: valve
        label: Inlet valve and heater
        driver: cdaq1562
        slave: 2
        points:
          - {name: opening, label: Inlet valve, channel: ao1, from: [0, 10], to: [0, 100], unit: "%", decimals: 1, min: 0, max: 100}
          - {name: heater, label: Heater power, channel: ao2, from: [0, 10], to: [0, 100], unit: "%", decimals: 1, min: 0, max: 100}

      - name: panel
        label: Control panel
        driver: aic-dio32r
        slave: 3
        interval: 200ms
        points:
          - {name: pump, label: Pump relay, channel: do0, states: {0: "off", 1: "on"}}
          - {name: mixer, label: Mixer relay, channel: do1, states: {0: "off", 1: "on"}}
          - {name: horn, label: Horn relay, channel: do2, pulse: 500ms, states: {0: "off", 1: "on"}}
          - {name: motor, label: Pump motor, channel: di0, states: {0: stopped, 1: running}}

      # The stop controller's manual does not say what its registers mean: these are the demo's own.
      - name: pump
        label: Outlet pump
        driver: modbus
        slave: 4
        interval: 500ms
        points:
          - {name: speed, register: 30010, unit: rpm}
          - {name: current, label: Motor current, register: 30011, scale: 0.01, unit: A, decimals: 2}
          # The register wraps at 655.36 L, and the total goes on.
          - {name: pumped, label: Total pumped, register: 30012, scale: 0.01, unit: L, counter: {max_rate: 10/s}}
          - {name: stop, label: Stop for 15 s, register: 00001, type: trigger}

      - name: outlet
        label: Outlet line
        driver: cdaq1418d
        slave: 5
        interval: 500ms
        points:
          - {name: pressure, channel: ai1, from: [0, 10], to: [0, 10], unit: bar, decimals: 2}
          - {name: flow, label: Outflow, channel: ai2, from: [0, 10], to: [0, 40], unit: m³/h, decimals: 1}
          - {name: check_valve, channel: di1, states: {0: closed, 1: open}}

      # The drive stops by itself unless its setpoint is written again within 3 s.
      - name: dosing
        label: Dosing drive
        driver: modbus
        slave: 6
        interval: 500ms
        points:
          - name: setpoint
            register: 40001
            scale: 0.1
            unit: Hz
            decimals: 1
            max: 50
            writable: true
            refresh: 1s
            allow: tank.level > 0.3
            failsafe: 0
            command_timeout: 10m
          - {name: frequency, register: 30001, scale: 0.1, unit: Hz, decimals: 1}
