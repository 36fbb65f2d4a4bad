"""One vocabulary of activities, gestures and body sounds for all studies."""
