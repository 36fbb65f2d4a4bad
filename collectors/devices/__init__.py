"""What can be recorded from: earbuds over Bluetooth, microphones, and simulated ones."""
