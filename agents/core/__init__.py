"""What all agents share: their interface, their names, and the record that one keeps of its episode."""
