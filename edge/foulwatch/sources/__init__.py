"""Where samples come from: Modbus devices, OPC UA servers, MQTT topics and log files."""
