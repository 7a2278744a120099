"""The emulator's rules for the direct classifier's templates."""
