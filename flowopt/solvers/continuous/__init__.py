"""Integrating a flow."""
