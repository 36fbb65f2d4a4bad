"""The REST API's views and serializers, a module for each topic."""
