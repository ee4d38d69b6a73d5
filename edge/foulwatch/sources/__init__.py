"""Where samples come from: Modbus devices and log files."""
