"""Playing episodes, alone or in batches, and recording them."""
