"""The demos: real servers and real workflows, around a scripted model."""
