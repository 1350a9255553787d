"""Control of arms that have joints with no actuator."""
