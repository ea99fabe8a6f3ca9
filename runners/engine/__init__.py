"""The engine, which takes checked items to checked answers. Other packages import only its module `problem`."""
