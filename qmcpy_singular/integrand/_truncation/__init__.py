"""The epsilon-truncation of the paper: the public class, and the extension that it uses."""
