"""Files, machine facts and compilation: what every stage needs and none owns."""
