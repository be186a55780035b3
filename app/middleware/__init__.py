"""What every request and answer passes through, outside its route."""
