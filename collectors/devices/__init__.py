"""Device drivers: earbuds over Bluetooth, microphones, and simulated devices."""
