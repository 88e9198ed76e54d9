"""The MessagePack routes that the SDK calls."""
