"""What an intervention changed. Other folders use `impact` and its result, `Impact`."""
