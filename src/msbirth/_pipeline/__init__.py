"""`AdaptiveBirth`, and the stages that one scan goes through."""
