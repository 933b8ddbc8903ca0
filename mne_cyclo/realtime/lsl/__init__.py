"""Receiving, publishing and recording samples through Lab Streaming Layer (LSL)."""
