"""The standard Bluetooth services for heart rate and temperature."""
